"""A ROS 2 node for an oven at rest. It prints each command that it gets."""

import rclpy
from rclpy import qos
from std_msgs.msg import Bool, Float32, Float64, Float64MultiArray, Int32, String

rclpy.init()
node = rclpy.create_node("oven")
latched = qos.QoSProfile(depth=1, durability=qos.DurabilityPolicy.TRANSIENT_LOCAL)
sensors = node.create_publisher(Float64MultiArray, "/sensors", qos.qos_profile_sensor_data)
valve = node.create_publisher(Float64, "/valve", 1)
node.create_publisher(String, "/label", 1)
node.create_publisher(Bool, "/mode", latched).publish(Bool(data=True))
node.create_publisher(Float64, "/target", latched).publish(Float64(data=14.2))
for topic, kind in (("power", Float32), ("beat", Int32)):
    node.create_subscription(kind, topic, lambda got, topic=topic: print(topic, got.data), 10)


def publish():
    sensors.publish(Float64MultiArray(data=[0.0, 14.2]))
    valve.publish(Float64(data=6.0))


node.create_timer(0.1, publish)
print("ready")
rclpy.spin(node)
